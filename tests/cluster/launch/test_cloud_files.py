import botocore.session
import jsonschema
import pytest
import yaml
from botocore.exceptions import ParamValidationError
from botocore.validate import validate_parameters
from ray.autoscaler._private.util import prepare_config, validate_config

from tests.helpers import ROOT

clouds = pytest.mark.parametrize("cloud", ["aws", "gcp"])


def load(cloud):
    """The file as `ray up` sees it, with Ray's defaults filled in."""
    return prepare_config(yaml.safe_load((ROOT / "configs" / f"ray-{cloud}.yaml").read_text()))


def machines(cloud):
    return {name: node["node_config"] for name, node in load(cloud)["available_node_types"].items()}


@clouds
def test_the_file_fits_rays_schema_and_a_misspelling_does_not(cloud):
    validate_config(load(cloud))
    with pytest.raises(jsonschema.ValidationError, match="auth_mod"):
        validate_config(load(cloud) | {"auth_mod": "token"})


@clouds
def test_rays_unsafe_defaults_are_replaced(cloud):
    config = load(cloud)
    commands = " ".join(line for key in config if key.endswith("commands") for line in config[key])
    assert config["auth_mode"] == "token"
    assert config["provider"]["cache_stopped_nodes"] is False
    assert "0.0.0.0" not in commands and "ray-wheels" not in commands
    assert config["available_node_types"][config["head_node_type"]]["resources"] == {"CPU": 0}


def test_aws_machines_are_valid_ec2_requests_with_their_own_group_and_role():
    ec2 = botocore.session.get_session().get_service_model("ec2")
    shape = ec2.operation_model("RunInstances").input_shape
    found = machines("aws")
    for machine in found.values():
        validate_parameters(machine | {"MinCount": 1, "MaxCount": 1}, shape)
        assert machine["SecurityGroupIds"] and machine["IamInstanceProfile"]
    assert found["fit"]["InstanceMarketOptions"] == {"MarketType": "spot"}
    assert "InstanceMarketOptions" not in found["head"]
    with pytest.raises(ParamValidationError, match="InstanceTyp"):
        validate_parameters({"MinCount": 1, "MaxCount": 1, "InstanceTyp": "m6a.large"}, shape)


def test_gcp_machines_have_their_own_network_and_account():
    found = machines("gcp")
    assert all(one["networkInterfaces"] and one["serviceAccounts"] for one in found.values())
    assert found["fit"]["scheduling"]["provisioningModel"] == "SPOT"
    assert "scheduling" not in found["head"]
