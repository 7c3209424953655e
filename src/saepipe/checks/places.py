"""What is doubtful in domains' ids, in polygons and in neighbours."""
