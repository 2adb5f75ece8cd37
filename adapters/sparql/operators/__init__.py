"""The operators of a plan. Each gives a stream of solutions."""
