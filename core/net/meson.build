net_sources = files(
  'address.c',
)

net_needs = [base_dep, wire_dep, certs_dep, ssl_dep, crypto_dep, uv_dep, cares_dep, microhttpd_dep]
net_dep = declare_dependency(
  link_with: static_library('net', net_sources, dependencies: net_needs),
  dependencies: net_needs,
)
