# @package _global_
users: null  # the number of users comes from the matrix
contacts:
  model: matrix
  path: null
  member: null  # the sheet of a workbook, or the file inside a folder or archive
  encoding: null
  decimal: null
  max_megabytes: null
