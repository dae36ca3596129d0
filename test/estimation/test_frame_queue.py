from pbvs_ros.estimation.timing.frame_queue import Arrival, FrameQueue


def take(queue, now, *frames):
    for camera, exposure in frames:
        queue.add(Arrival(camera, None, exposure, now))
    queue.remove(group := queue.next_group(now))
    return [arrival.camera for arrival in group]


def test_a_stereo_pair_goes_together_and_half_of_one_is_dropped():
    queue = FrameQueue(2)
    assert take(queue, 1.0, ("left", 0.96)) == []
    assert take(queue, 1.002, ("right", 0.961)) == ["left", "right"]
    assert take(queue, 1.03, ("left", 0.99)) == []
    assert take(queue, 1.09, ("right", 1.05), ("left", 1.05)) == ["right", "left"]
    assert not len(queue)


def test_unsynchronised_cameras_wait_only_a_moment():
    queue = FrameQueue(2)
    assert take(queue, 1.0, ("left", 0.96), ("right", 0.98)) == []
    assert [take(queue, 1.01), take(queue, 1.01)] == [["left"], ["right"]]


def test_features_never_wait():
    assert take(FrameQueue(1), 1.0, ("left", 0.96), ("right", 0.96)) == ["left"]
