from apache_beam.metrics import monitoring_infos
from apache_beam.metrics.cells import GaugeData
from apache_beam.runners.portability.fn_api_runner import fn_runner

from pipelines.streaming.embedded import able_to_stream


def test_the_runner_keeps_one_value_of_each_metric_however_many_bundles_run():
    kept = []
    with able_to_stream([]):
        for bundle in range(50):
            counter = monitoring_infos.int64_user_counter("job", "readings", 2, "step")
            gauge = monitoring_infos.int64_user_gauge("job", "lag", GaugeData(bundle), "step")
            kept = fn_runner.consolidate_monitoring_infos([counter, gauge, *kept])

    counter, gauge = kept
    assert monitoring_infos.extract_counter_value(counter) == 100
    assert monitoring_infos.extract_gauge_value(gauge)[1] == 49
