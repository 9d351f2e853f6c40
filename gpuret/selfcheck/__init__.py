"""Small workloads that call every kernel."""
