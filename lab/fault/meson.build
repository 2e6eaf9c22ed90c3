fault_sources = files(
  'catalogue.c',
  'expand.c',
  'fault.c',
  'network_kinds.c',
  'place.c',
  'seams.c',
  'server_kinds.c',
)
