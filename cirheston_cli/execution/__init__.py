"""Runs a job's chunks on threads or on a cluster, and adds them up in order."""
