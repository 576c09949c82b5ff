"""Where a scenario's contacts come from: one file for each choice of `contacts=`."""
