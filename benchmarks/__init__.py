"""Speed, memory and accuracy beside the peers. Each public module has `run()`, yielding rows."""
