wire_sources = files(
  'activation_code.c',
  'apdu.c',
  'apdu_names.c',
  'atr.c',
  'connectivity.c',
  'der_check.c',
  'der_decode.c',
  'der_dump.c',
  'der_encode.c',
  'der_from_json.c',
  'der_lookup.c',
  'der_to_json.c',
  'der_value.c',
  'es9.c',
  'es9_json.c',
  'identifier.c',
  'json_binding.c',
  'saip_build.c',
  'signed_data.c',
  'tlv.c',
  'toolkit.c',
  'toolkit_codes.c',
  'toolkit_describe.c',
  'toolkit_profile.c',
  'toolkit_values.c',
)

der_types = custom_target('der_types',
  input: ['schema/sgp32.schema', 'schema/sgp22.schema', 'schema/saip.schema'],
  output: ['der_types.h', 'der_types.c'],
  command: [python, files('schema/generate.py'), '--index', 'der_types', '@OUTPUT@', '@INPUT@'],
)

wire_dep = declare_dependency(
  link_with: static_library('wire', wire_sources, der_types, dependencies: [base_dep, crypto_dep, jansson_dep]),
  sources: der_types[0],
  dependencies: [base_dep, crypto_dep, jansson_dep],
)
