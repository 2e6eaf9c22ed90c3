unit_tests += {'suite': 'core/wire', 'names': ['activation_code', 'es9', 'es9_asn1', 'saip_personalise'], 'dependencies': [wire_dep]}
unit_tests += {'suite': 'core/wire', 'names': ['der', 'der_vectors', 'identifier', 'version'], 'dependencies': [wire_dep]}
unit_tests += {'suite': 'core/wire', 'names': ['apdu', 'connectivity', 'toolkit', 'toolkit_values'], 'dependencies': [wire_dep]}
unit_tests += {'suite': 'core/wire', 'names': ['compact'], 'dependencies': [wire_dep, certs_dep]}
unit_tests += {'suite': 'core/wire', 'names': ['esipa_json'], 'dependencies': [wire_dep]}
