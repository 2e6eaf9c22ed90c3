wire_sources = files(
  'apdu.c',
  'apdu_names.c',
  'atr.c',
  'identifier.c',
  'tlv.c',
  'toolkit.c',
  'toolkit_codes.c',
  'toolkit_describe.c',
  'toolkit_profile.c',
  'toolkit_values.c',
)

wire_dep = declare_dependency(
  link_with: static_library('wire', wire_sources, dependencies: [base_dep, jansson_dep]),
  dependencies: [base_dep, jansson_dep],
)
