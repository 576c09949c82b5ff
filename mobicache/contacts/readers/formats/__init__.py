"""The readers of the trace formats. Each registers itself with the decorator `trace_format`."""
