"""What programs and stored files depend on. Entries may be added here, and never removed."""

import dataclasses
import inspect
import json
import re
import shutil

import pytest
from numpy.testing import assert_allclose

import mhe_ros
from mhe_ros.cli.main import build_parser
from mhe_ros.config import catalogue, method_choice, parse, variables
from mhe_ros.document.section import Section
from mhe_ros.models import BUILT_IN
from mhe_ros.publications import registry as publish
from support.files import ROOT

FIXTURES = sorted((ROOT / "test" / "fixtures").iterdir())
FORMER_DEFAULTS = {"format_1": "process_noise: additive\n"}
SOURCE = """column topic field where scale offset delay stamp stamp_unit valid qos optional
    mount use relative differential without_gravity frame constant"""
ESTIMATED = "initial std noise min max"


def test_exported_names():
    assert set(mhe_ros.__all__) - {"__version__"} == words(
        """ConfigError DataError Diagnostics Estimate Estimator MheError Model ModelError
        Trajectory linear_model to_dataframe levelled rotation_matrix"""
    )


def words(text):
    return set(text.split())


def call_of(name, function):
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    listed = (p.name + ("" if p.default is p.empty else f"={p.default!r}") for p in parameters)
    return f"{name}({','.join(listed)})"


def members_of(kind):
    if dataclasses.is_dataclass(kind):
        return {field.name for field in dataclasses.fields(kind)}
    public = [(name, m) for name, m in inspect.getmembers(kind) if not name.startswith("_")]
    return {call_of(name, member) if callable(member) else name for name, member in public}


PARTS = "axes=None,size=None"
MEMBERS = {
    "Model": f"""state(name,unit='',angle=False,{PARTS}) algebraic(name,unit='',{PARTS})
        input(name,unit='',{PARTS}) parameter(name,default=None,unit='',{PARTS},rotation=False)
        disturbance(name,unit='',{PARTS}) ode(state,expr) next(state,expr) equation(expr) check()
        output(name,expr,unit='',angle=False,{PARTS},rotation=False,std_factor=None)
        constraint(name,expr,min=None,max=None,{PARTS}) rotation(name) time lookup(x,grid,values)
        error_constraint(name,weights,min=None,max=None) start(state,expr) lever_arm(output)""",
    "Estimator": """from_file(path) time prepare(t,u=None) estimate(y,t=None,u=None,std=None)
        step(t,y,u=None,std=None) set_input(t,u) insert(t,y,std=None) predict(t) window() reset()
        diagnostics() set_state(values,std=None) noise set_noise(levels) save(path) load(path)""",
    "Estimate": """t status names values stds x p z covariance innovation innovation_std std(name)
        rotation(name) datum""",
    "Trajectory": "t x z p",
    "Diagnostics": """prior_mean prior_weight condition_number arrival_cost measurement_cost
        process_cost nis nis_count active held""",
}


@pytest.mark.parametrize("name", MEMBERS)
def test_members(name):
    assert members_of(getattr(mhe_ros, name)) == words(MEMBERS[name])


def test_calls():
    names = ("Model", "Estimator", "linear_model", "to_dataframe")
    assert {call_of(name, getattr(mhe_ros, name)) for name in names} == words(
        """Model(name) Estimator(model,config) to_dataframe(estimates)
        linear_model(A,C,B=None,G=None,X=None,W=None,V=None,discrete=True,name='linear')"""
    )


def test_configuration_keys(monkeypatch):
    known, finish = {}, Section.finish

    def note_keys(top):
        known.update({section.path: set(section._known) for section in top._sections})
        finish(top)

    monkeypatch.setattr(Section, "finish", note_keys)
    parse.load_config(FIXTURES[-1] / "tanks.yaml")
    expected = {
        "": """model horizon period method arrival objective delta integrator starts tolerance
            max_iterations time_limit prior_update nu max_samples time time_unit timeout jump_limit
            process_noise safeguards max_delay on_clock_jump rate publish_samples predict_to_now
            datum body_frame set_pose model_arguments
            states algebraics parameters disturbances inputs measurements covariances publish""",
        "integrator": "method substeps",
        "covariances": "initial process disturbance measurement",
        "states.upper": f"{ESTIMATED} noise_min noise_max",
        "parameters.drain": ESTIMATED,
        "algebraics.flow": "initial min max",
        "disturbances.rain": "std min max",
        "inputs.pump": f"{SOURCE} initial noise hold timeout fallback sensor",
        "measurements.gauge": f"""{SOURCE} std error_min error_max loss loss_scale gate std_column
            std_field variance_field correlation_time saturates geodetic every""",
        "publish[0]": "type topic value",
        "publish[1]": "type topic joints",
        "publish[1].joints.float": "position velocity effort",
        "publish[2]": "type topic frame child_frame pose twist",
        "publish[2].pose": "x y z roll pitch yaw position orientation",
        "publish[3]": "type topic frame pose",
        "publish[4]": "type frame child_frame via pose time_offset",
    }
    assert {path: known[path] for path in expected} == {p: words(k) for p, k in expected.items()}


def test_choices():
    shipped = [path.stem for path in parse.example_folder().glob("*.yaml")]
    ready, robots = "attitude inertial", "attitude inertial vehicle"
    for found, expected in (
        (catalogue.METHODS, "rti converged one_step_ahead full_information ekf"),
        (catalogue.ARRIVALS, "marginal qr filter smoothing steady_state fixed propagated"),
        (method_choice.OBJECTIVES, "sum mix max"),
        (parse.INTEGRATORS, "rk4 midpoint implicit_euler radau"),
        (variables.LOSS_SCALES, "quadratic huber cauchy"),
        (publish.KINDS, "odometry pose joint_state float64 tf imu navsatfix accel"),
        (
            BUILT_IN,
            "batch_reactor cartpole column cstr mower pendulum tclab wheeled_robot " + robots,
        ),
        (
            shipped,
            "batch_reactor cartpole column cstr husky pendulum plaza2 tclab turtlebot3 " + ready,
        ),
    ):
        assert set(found) == words(expected)


def test_flags():
    found = {
        name: " ".join(word for a in command._actions[1:] for word in a.option_strings or [a.dest])
        for name, command in build_parser()._actions[-1].choices.items()
    }
    assert found == {
        "demo": "-o --output --seed",
        "replay": "config logs -o --output --report --truth --smooth --each --jobs "
        "--scheduler --namespace --remap",
        "simulate": "config -o --output --samples --seed --input --set --random-start",
        "check": "config logs",
        "tune": "config logs -o --output --hold --samples --jobs --truth --scheduler",
        "validate": "config logs --parameters --report",
        "import": "params_file -o --output --node --mount",
        "compile": "configs",
        "init": "name log",
    }


def test_messages():
    """Any change to these, an added field too, breaks the nodes that were built before it."""
    found = {
        path.name: " ".join(re.sub("#.*", "", path.read_text()).split())
        for path in [*ROOT.glob("msg/*"), *ROOT.glob("srv/*")]
    }
    start = "std_msgs/Header header string[] names"
    assert found == {
        "Sample.msg": f"{start} float64[] values float64[] std",
        "Estimate.msg": f"{start} float64[] values float64[] std float64[] covariance "
        "string status",
        "Window.msg": f"{start} float64[] times float64[] values",
        "ArrivalCost.msg": f"{start} float64[] prior_mean float64[] prior_weight "
        "float64 condition_number float64 arrival_cost float64 measurement_cost "
        "float64 process_cost float64 nis uint32 nis_count string[] active_bounds "
        "float64 preparation_time float64 estimation_time bool prepared",
        "SetState.srv": "string[] names float64[] values float64[] std --- bool success "
        "string message",
    }


def test_launch_arguments():
    found = {
        path.name: set(re.findall(r'DeclareLaunchArgument\(\s*"(\w+)"', path.read_text()))
        for path in ROOT.glob("launch/*.py")
    }
    assert found == {
        "cstr.launch.py": words("rate listeners"),
        "estimator.launch.py": words(
            "config use_sim_time namespace checkpoint checkpoint_period autostart"
        ),
        "attitude.launch.py": words("imu mag use_sim_time namespace"),
        "inertial.launch.py": words("imu fix use_sim_time namespace"),
        "localization.launch.py": words("params_file node use_sim_time namespace"),
    }


@pytest.mark.parametrize("folder", FIXTURES, ids=lambda folder: folder.name)
def test_stored_files_open_and_go_on_as_they_did(folder, tmp_path):
    """With the keys that bring back the defaults of their release."""
    copied = shutil.copytree(folder, tmp_path / "stored")
    text = (copied / "tanks.yaml").read_text()
    (copied / "tanks.yaml").write_text(text + FORMER_DEFAULTS.get(folder.name, ""))
    for now, then in resumed(copied):
        assert_allclose([now.values, now.stds], [then["values"], then["stds"]], rtol=1e-6)


@pytest.mark.parametrize("folder", FIXTURES, ids=lambda folder: folder.name)
def test_stored_files_go_on_under_the_present_defaults(folder, tmp_path):
    copied = shutil.copytree(folder, tmp_path / "stored")
    (copied / "tanks.yaml").write_text(
        (folder / "tanks.yaml").read_text().replace("arrival: qr", "")
    )
    for now, then in resumed(copied):
        assert now.status == "ok"
        assert (abs(now.values - then["values"]) < 0.5 * now.stds).all()
        assert_allclose(now.stds, then["stds"], rtol=0.15)


def resumed(folder):
    estimator = mhe_ros.Estimator.from_file(folder / "tanks.yaml")
    estimator.load(folder / "tanks.checkpoint")
    assert estimator.noise["measurements.meter.std"] == 0.04
    for then in map(json.loads, (folder / "next_samples.jsonl").read_text().splitlines()):
        yield estimator.step(then["t"], then["y"], then["u"]), then
