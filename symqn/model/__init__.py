"""Immutable, validated descriptions: stations, service, workloads, routing."""
