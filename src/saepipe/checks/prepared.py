"""What joining, deriving, filtering, aggregating and combining tables did."""
