import os
import shutil
from importlib.util import find_spec

import pytest

from gramsim.adapters.spark.session import start_session


@pytest.fixture(scope="module")
def spark():
    """A real Spark with two executor processes on loopback."""
    if not (find_spec("pyspark") and shutil.which("java")) and "CI" not in os.environ:
        pytest.skip("Spark needs Java and the extra gramsim[spark]")
    settings = {"spark.driver.memory": "1g", "spark.executor.memory": "1g", "spark.sql.shuffle.partitions": "2"}
    # Short jobs never repay the JVM's optimising compiler or Spark's generated code.
    quick_jvm = "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC"
    settings |= {f"spark.{role}.extraJavaOptions": quick_jvm for role in ("driver", "executor")}
    settings |= {"spark.sql.codegen.wholeStage": "false"}
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")  # or each S3 client may ask a cloud's metadata service
        with start_session("local-cluster[2,1,1536]", settings) as session:
            yield session
