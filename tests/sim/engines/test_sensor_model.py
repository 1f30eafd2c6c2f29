"""Each sensor's file against the model of its chip, with no gateware between them."""

from pathlib import Path

import numpy as np
import pytest

from starfold.sensors.reader import PACKAGED, find_sensor, read_sensor
from starfold.sim.engines.sensors.chips import CHIPS
from starfold.sim.engines.sensors.model import SensorModel

CLOCK_HZ = 27e6


def awake(name):
    model = SensorModel(CHIPS[name], lambda take: np.full((take.height, take.width), 20, np.uint16))
    model.pins(0, True, True, True)
    return model


def write(model, writes):
    for register, value, _ in writes:
        model._write(register, value)


def frame(model, sensor):
    return model.next_frame(0, CLOCK_HZ / sensor.divider(CLOCK_HZ))


def flat_field(sensor):
    model = awake(sensor.name)
    write(model, [*sensor.i2c.reset, *sensor.start_up(CLOCK_HZ)])
    return frame(model, sensor).clocks


@pytest.mark.parametrize("name", PACKAGED)
def test_each_sensor_is_set_up_to_film_an_even_scene_evenly(name):
    sensor = find_sensor(name)
    assert np.array_equal(flat_field(sensor), np.full((sensor.picture.height, sensor.picture.width), 20))


@pytest.mark.parametrize("name", ["hm01b0", "mt9v034"])
def test_a_list_that_leaves_out_the_drivers_registers_gives_stripes(name):
    picture = flat_field(read_sensor(Path(__file__).parents[2] / f"sw/samples/v1-sensor-{name}.toml"))
    assert np.ptp(picture, axis=0).all() and np.ptp(picture, axis=1).all()


def test_the_hm01b0_is_not_ready_until_its_running_frame_has_ended():
    sensor, model = find_sensor("hm01b0"), awake("hm01b0")
    write(model, sensor.start_up(CLOCK_HZ))
    assert frame(model, sensor)
    write(model, sensor.i2c.reset)
    assert model.registers[sensor.i2c.ready_register] != sensor.i2c.ready
    assert frame(model, sensor) is None
    assert model.registers[sensor.i2c.ready_register] == sensor.i2c.ready
