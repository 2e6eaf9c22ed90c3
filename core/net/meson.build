net_sources = files(
  'address.c',
  'dns.c',
  'dns_resolver.c',
  'dns_server.c',
  'endpoint.c',
  'http.c',
  'http_client.c',
  'http_connection.c',
  'http_exchange.c',
  'http_link.c',
  'http_reply.c',
  'http_server.c',
  'http_transfer.c',
  'loop.c',
  'tcp.c',
  'tcp_listener.c',
  'tcp_paired.c',
  'tcp_polled.c',
  'tls.c',
  'tls_client.c',
  'tls_server.c',
  'tls_session.c',
  'tls_verify.c',
  'udp.c',
)

net_needs = [base_dep, wire_dep, certs_dep, ssl_dep, crypto_dep, uv_dep, cares_dep, microhttpd_dep, curl_dep]
net_dep = declare_dependency(
  link_with: static_library('net', net_sources, dependencies: net_needs),
  dependencies: net_needs,
)
