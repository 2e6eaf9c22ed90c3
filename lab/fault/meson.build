fault_sources = files(
  'catalogue.c',
  'edit.c', 'functions.c', 'message_kinds.c', 'messages.c', 'path.c', 'signing.c', 'tree.c',
  'expand.c',
  'fault.c',
  'network_kinds.c',
  'place.c',
  'seams.c',
  'server_kinds.c',
)
