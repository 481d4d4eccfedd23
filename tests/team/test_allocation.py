from findfix.geo.geometry import Point
from findfix.team.allocation import AllocationSettings, Allocator, Task
from findfix.team.setups import Setup, resolve


def test_the_cheapest_partner_takes_a_target_and_another_does_when_it_falls_silent():
    allocator = Allocator(AllocationSettings(silence_s=100, task_m=300))
    allocator.hear_partner(2, Point(0, 0), 0)
    allocator.hear_partner(3, Point(200, 0), 0)
    for number in (1, 2):
        allocator.add(Task(number, Point(10, 0), 18))
    assert [task.partner for task in allocator.assign(1)] == [2, 3]
    assert allocator.assign(2) == []
    allocator.hear_partner(3, Point(200, 0), 90)
    assert allocator.assign(101) == [Task(1, Point(10, 0), 18, partner=3, round=2)]
    allocator.finish(1)
    allocator.add(Task(1, Point(10, 0), 18))
    assert list(allocator.open) == [2]


def test_a_setup_is_the_default_then_substrings_then_the_exact_name():
    lines = ("low_camera: camera.rate=9", "_camera: camera.on=yes, camera.rate=1")
    setups = [Setup.parse(line) for line in (*lines, "default: camera.on=no, sonar.range=75")]
    assert resolve(setups, "transit") == {"camera": {"on": "no"}, "sonar": {"range": "75"}}
    assert resolve(setups, "a_Camera")["camera"] == {"on": "yes", "rate": "1"}
    assert resolve(setups, "low_camera")["camera"] == {"on": "yes", "rate": "9"}
