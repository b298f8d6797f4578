from tsod_lqr_ros.plants.models.engine import mujoco


def test_a_warning_of_mujoco_is_logged_and_leaves_no_file(tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    model = mujoco.MjModel.from_xml_string(
        '<mujoco><worldbody><body><joint/><geom size="1"/></body></worldbody></mujoco>'
    )
    data = mujoco.MjData(model)
    data.qvel[0] = 1e20
    mujoco.mj_step(model, data)
    assert "huge value in QVEL" in caplog.text
    assert list(tmp_path.iterdir()) == []
