"""flex: a nested-error model without the assumptions that real incomes break. docs/flex.md has the formulas."""
