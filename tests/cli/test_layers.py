"""Who may include whom. Parties meet only as bytes, which is what lets an outside one take a seat."""

import re

from harness import SOURCE, Case, main

CORE = ["core/base", "core/wire", "certs", "core/net"]
MAY_INCLUDE = {
    "core/base": [], "core/wire": CORE[:1], "certs": CORE[:2], "core/net": CORE[:3],
    "euicc": CORE[:3], "ipa": CORE, "bip": CORE, "eim": CORE, "smdp": CORE,
    "lab": CORE + ["euicc", "ipa", "bip", "eim", "smdp"],
}


def violations(folder, text):
    public = [f"{other}/{other.split('/')[-1]}.h" for other in MAY_INCLUDE[folder]]
    included = re.findall(r'^\s*#\s*include\s+"([^"]+)"', text, re.M)
    return [name for name in included if name not in public and (not name.startswith(folder + "/") or ".." in name)]


class Layers(Case):
    def test_folders_include_only_the_public_headers_of_those_below(self):
        for folder in MAY_INCLUDE:
            files = list((SOURCE / folder).rglob("*.[ch]"))
            self.assertTrue(files)
            for path in files:
                self.assertEqual(violations(folder, path.read_text()), [], path)

    def test_the_rule_catches_parties_and_private_headers(self):
        for name in ("eim/eim.h", "core/wire/der_internal.h", "euicc/../eim/eim.h", "core/net/net.h"):
            self.assertEqual(violations("euicc", f'#include "{name}"'), [name])


main()
