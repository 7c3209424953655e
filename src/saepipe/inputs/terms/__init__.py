"""What a formula's terms may hold: functions, logic, and limits to their size."""
