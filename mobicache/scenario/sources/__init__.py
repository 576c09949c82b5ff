"""The sources of a scenario's contacts. There is one module for each kind of value of `contacts=`."""
