"""Config, steps, planning, execution and the result store. Internal: its names may change."""
