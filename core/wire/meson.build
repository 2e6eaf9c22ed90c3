wire_sources = files(
  'identifier.c',
  'tlv.c',
)

wire_dep = declare_dependency(
  link_with: static_library('wire', wire_sources, dependencies: [base_dep, jansson_dep]),
  dependencies: [base_dep, jansson_dep],
)
