"""The scenarios that ship, each a case of its own under both IPAs unless it names one,
and the schema that describes them."""

import functools
import json
import re
import subprocess

import jsonschema
from harness import EIMLAB, SOURCE, Case, main

SCHEMA = json.loads((SOURCE / "schemas/scenario.schema.json").read_text())
VALIDATOR = jsonschema.Draft202012Validator(SCHEMA)
# What lab/input/validate.c implements, and what only editors read.
KEYWORDS = {"$ref", "type", "enum", "minimum", "maximum", "minLength", "maxLength", "properties", "required", "items",
            "additionalProperties", "minProperties", "maxProperties", "minItems", "maxItems", "format", "oneOf",
            "$schema", "$defs", "title", "description", "pattern"}


def subschemas(schema):
    yield schema
    inner = [*schema.get("properties", {}).values(), *schema.get("$defs", {}).values(), *schema.get("oneOf", [])]
    for child in inner + ([schema["items"]] if "items" in schema else []):
        yield from subschemas(child)


class Scenarios(Case):
    def test_the_schema_is_sound_and_within_what_the_program_checks(self):
        jsonschema.Draft202012Validator.check_schema(SCHEMA)
        for schema in subschemas(SCHEMA):
            self.assertLessEqual(set(schema), KEYWORDS)
            self.assertTrue("pattern" not in schema or "format" in schema)
            if "$ref" in schema:
                self.assertIn(schema["$ref"].removeprefix("#/$defs/"), SCHEMA["$defs"])
                self.assertLessEqual(set(schema), {"$ref", "description"})
        self.assertFalse(jsonschema.Draft202012Validator(SCHEMA).is_valid({"steps": [{"wiat": "1h"}]}))

    def test_every_event_name_is_in_the_manual(self):
        emit = r'\b(?:trace_state|trace_finding|trace_tolerate|[A-Z]+_(?:STATE|FINDING|DEVIATION)|report)'
        emit += r'\([^";]*"([a-z][a-z0-9.-]+)",'
        folders = ("euicc", "ipa", "bip", "eim", "smdp", "lab")
        names = {name for folder in folders for path in (SOURCE / folder).rglob("*.c")
                 for name in re.findall(emit, path.read_text())}
        self.assertIn("poll-started", names)
        manual = (SOURCE / "docs/trace.md").read_text()
        self.assertEqual(sorted(name for name in names if f"`{name}`" not in manual), [])


@functools.cache
def reports(folder, ipa):
    """One process for a folder, since starting one under the sanitizers costs as much as a scenario."""
    files = [path for path in folder.glob("*.json") if ipa in ipas_of(path)]
    done = subprocess.run([EIMLAB, "run", *files, "--ipa", ipa, "--strict", "--json", "-"], capture_output=True,
                          timeout=600)
    assert done.returncode in (0, 1), done.stderr.decode()
    return {report["file"]: report for report in json.loads(done.stdout)["scenarios"]}


def ipas_of(path):
    return ["ipae"] if "ipa" in json.loads(path.read_text()).get("device", {}) else ["ipae", "ipad"]


def case_for(path):
    def test(self):
        VALIDATOR.validate(json.loads(path.read_text()))
        for ipa in ipas_of(path):
            report = reports(path.parent, ipa)[str(path)]
            self.assertEqual(report["verdict"], "passed", json.dumps(report.get("failure"), indent=1))
            self.assertNotIn("fault-never-struck", [finding["name"] for finding in report["findings"]])
    return test


for found in sorted((SOURCE / "scenarios").rglob("*.json")):
    setattr(Scenarios, f"test_{found.parent.name}/{found.stem}", case_for(found))

main()
