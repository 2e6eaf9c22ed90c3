net_sources = files(
  'address.c',
  'endpoint.c',
  'loop.c',
  'tcp.c',
  'tcp_listener.c',
  'tcp_paired.c',
  'tcp_polled.c',
  'udp.c',
)

net_needs = [base_dep, wire_dep, certs_dep, ssl_dep, crypto_dep, uv_dep, cares_dep, microhttpd_dep]
net_dep = declare_dependency(
  link_with: static_library('net', net_sources, dependencies: net_needs),
  dependencies: net_needs,
)
