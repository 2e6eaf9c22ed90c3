bip_sources = files(
  'channel.c',
  'channel_commands.c',
  'driver.c',
  'envelopes.c',
  'local_information.c',
  'modem.c',
  'open_channel.c',
  'polling.c',
  'radio.c',
  'refresh.c',
  'startup.c',
  'subscriptions.c',
  'terminal.c',
  'timers.c',
)

bip_dep = declare_dependency(
  link_with: static_library('bip', bip_sources, dependencies: [wire_dep, net_dep]),
  dependencies: [wire_dep, net_dep],
)
