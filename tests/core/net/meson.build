net_rig_dep = declare_dependency(
  link_with: static_library('net_rig', 'caller.c', 'rig.c', 'tls_link.c',
    dependencies: [net_dep, support_dep],
    build_by_default: false,
  ),
  dependencies: net_dep,
)

unit_tests += {
  'suite': 'core/net',
  'names': [
    'coap', 'coap_client', 'coap_server',
    'address', 'dns', 'dns_resolver', 'http_client', 'http_request', 'http_server', 'http_text', 'https', 'https_client', 'loop',
    'tcp', 'tls', 'tls_session', 'tls_trust', 'udp', 'virtual_time',
  ],
  'dependencies': [net_rig_dep],
}
