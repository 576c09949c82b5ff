"""One trace format to a file; each registers itself with `trace_format`."""
