unit_tests += {'suite': 'core/wire', 'names': ['der', 'der_vectors', 'identifier'], 'dependencies': [wire_dep]}
