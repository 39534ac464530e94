"""The server is held to its OpenAPI document, with requests that schemathesis makes from it."""

import os

import pytest

from daemons import running_in
from kbd._core.operations.table import OPERATIONS
from web import Web

EXAMPLES = 4 * int(os.environ.get("KBD_TEST_SCALE", 1))
# A real request for each operation, since few that are made at random get past the parser.
REAL = {
    "create": {},
    "update": {"text": 'p(1,"a",2.5,b,#now) for 1h. q(X) <- p(X,_,_,_,_). always r when q(1).', "impact": True},
    "query": [
        {"text": text}
        for text in (
            "holds p(A,B,C,D,E)",
            "why q(1)",
            "models",
            "models under wfsx",
            "history q(X)",
            "diff 0 to 1",
            "diff 0 to 1 of q(X)",
            "revise r",
        )
    ],
    "batch": {"queries": [{"text": "holds q(X)"}, {"text": "("}]},
    "watch": {"text": "holds q(X)", "after": 0, "delta": True},
    "about": {"term": "b"},
    "replay": {"entries": []},
    "fork": {"to": "copy"},
    "erase": {"term": "b"},
    "prune": {"before": 1},
    **{
        op: {}
        for op in (
            "status",
            "ping",
            "bases",
            "log",
            "effects",
            "graph",
            "rules",
            "predicates",
            "layer",
            "compare",
            "verify",
            "ps",
        )
    },
    "export": {},
    "rename": {"to": "moved"},
}


@pytest.fixture(scope="module")
def api(tmp_path_factory):
    import schemathesis

    with running_in(tmp_path_factory.mktemp("openapi"), "--http", "0", "--max-timeout", 2) as daemon:
        schema = schemathesis.openapi.from_dict(Web(daemon).send("GET", "/openapi.json").json)
        schema.validate()
        yield daemon, schema
        assert "Traceback" not in daemon.log.read_text()


def check(daemon, case):
    from schemathesis.checks import not_a_server_error
    from schemathesis.specs.openapi import checks

    conformance = [checks.status_code_conformance, checks.content_type_conformance, checks.response_schema_conformance]
    response = case.call(base_url=daemon.url, proxies={"http": ""})
    case.validate_response(response, checks=[not_a_server_error, checks.negative_data_rejection, *conformance])
    return response


def test_real_replies_fit_the_document(api):
    daemon, schema = api
    assert {*REAL, "drop", "kill"} == set(OPERATIONS)
    for op, bodies in {**REAL, "drop": {}}.items():
        for body in bodies if isinstance(bodies, list) else [bodies or {}]:
            kb = {"drop": "moved", "export": "default"}.get(op, "real")
            case = schema[f"/v1/bases/{{kb}}/{op}"]["POST"].Case(path_parameters={"kb": kb}, body=body)
            assert (response := check(daemon, case)).status_code < 300, response.text


def test_generated_requests_get_documented_replies(api):
    from hypothesis import HealthCheck, Phase, given, settings
    from schemathesis import GenerationMode

    daemon, schema = api
    # A stream never ends, so those are tried by test_http.py.
    operations = [each.ok() for each in schema.exclude(operation_id_regex="_events$").get_all_operations()]
    assert len(operations) == len(OPERATIONS) + 2
    for operation in operations:
        for mode in GenerationMode if operation.method == "post" else [GenerationMode.POSITIVE]:

            @settings(
                max_examples=EXAMPLES,
                derandomize=True,
                database=None,
                deadline=None,
                phases=[Phase.generate],
                suppress_health_check=list(HealthCheck),
            )
            @given(operation.as_strategy(generation_mode=mode, path_parameters={"kb": "default"}))
            def run(case):
                check(daemon, case)

            run()
