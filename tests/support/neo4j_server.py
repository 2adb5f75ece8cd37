"""Runs Neo4j Community from its Maven jars: on loopback, with authentication on and with every report switched off."""

import gzip
import logging
import os
import re
import secrets
import shutil
import subprocess
import tempfile
import time
from functools import cache, cached_property
from pathlib import Path

from gramsim import UsageError
from gramsim.adapters.plugin.install import install
from gramsim.grammar_engine.base.atomic_file import replacing
from tests.support.ports import free_ports

DEFAULT_VERSION = "5.26.30"
OLDEST_VERSION = "4.4.42"
_START_SECONDS = 300
_JVM_FOLDERS = ["/usr/lib/jvm/*", "/usr/java/*", "/opt/java/*", "/Library/Java/JavaVirtualMachines/*/Contents/Home"]
_OPENED_PACKAGES = ["java.lang", "java.nio", "java.io", "sun.nio.ch", "java.util.concurrent"]
# A test's server lives for a minute, so the optimising compiler and a parallel collector would only cost time.
_SHORT_LIVED = ["-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC"]
# What 4.4 calls the settings that are used here. It has no usage report and no telemetry to switch off.
_NAMES_IN_4 = {
    "server.default_listen_address": "dbms.default_listen_address",
    "server.bolt.enabled": "dbms.connector.bolt.enabled",
    "server.bolt.listen_address": "dbms.connector.bolt.listen_address",
    "server.bolt.advertised_address": "dbms.connector.bolt.advertised_address",
    "server.bolt.tls_level": "dbms.connector.bolt.tls_level",
    "server.http.enabled": "dbms.connector.http.enabled",
    "server.memory.pagecache.size": "dbms.memory.pagecache.size",
    "server.databases.default_to_read_only": "dbms.databases.default_to_read_only",
    "db.tx_log.preallocate": "dbms.tx_log.preallocate",
    "db.transaction.timeout": "dbms.transaction.timeout",
    "db.transaction.monitor.check.interval": "dbms.transaction.monitor.check.interval",
    "db.memory.transaction.max": "dbms.memory.transaction.max_size",
    "dbms.memory.transaction.total.max": "dbms.memory.transaction.global_max_size",
}


class Unavailable(Exception):
    """This machine lacks what the server needs."""


class Database:
    """A running Neo4j that may be emptied."""

    def __init__(self, uri, auth):
        self.uri, self.auth = uri, auth

    @cached_property
    def driver(self):
        import neo4j

        logging.getLogger("neo4j.notifications").setLevel(logging.ERROR)  # 4.4 cannot be asked to leave them out
        return neo4j.GraphDatabase.driver(self.uri, auth=self.auth, telemetry_disabled=True)

    @cached_property
    def is_4(self):
        return self.driver.get_server_info().agent.startswith("Neo4j/4.")

    @property
    def element_id(self):
        """The expression for the element id of `n`."""
        return "toString(id(n))" if self.is_4 else "elementId(n)"

    def run(self, query, **params):
        """The rows of one auto-commit query, as lists."""
        with self.driver.session() as session:
            return session.run(query, params).values()

    def clear(self):
        """Delete every node, relationship and constraint."""
        self.run("MATCH (n) CALL { WITH n DETACH DELETE n } IN TRANSACTIONS OF 10000 ROWS")
        for (name,) in self.run("SHOW CONSTRAINTS YIELD name"):
            self.run(f"DROP CONSTRAINT `{name}`")

    def disconnect(self):
        if "driver" in vars(self):
            vars(self).pop("driver").close()


class Neo4jServer(Database):
    """A server of its own in the folder `home`. As a context manager it runs for the length of the block.

    `tuned` is for benchmarks: it leaves the JVM's optimising compiler on. `settings` go into neo4j.conf, and are
    named as in Neo4j 5. `apoc` is a release of APOC Core to install, such as "5.26.0"; `plugin` installs gramsim's.
    """

    def __init__(
        self, home, *, version=None, apoc=None, plugin=False, heap="768m", page_cache="128m", tuned=False, settings=None
    ):
        self.home = Path(home).resolve()
        self.version = version or os.environ.get("GRAMSIM_TEST_NEO4J_VERSION") or DEFAULT_VERSION
        self.settings = {"server.memory.pagecache.size": page_cache, **(settings or {})}
        (self.port,) = free_ports(1)
        self._process = None
        self._major = int(self.version.partition(".")[0])
        self._jars, self._has_apoc = fetch_jars(self.version, apoc), bool(apoc)
        self._java = [
            find_java(17 if self._major <= 5 else 21),
            f"-Xmx{heap}",
            *([] if tuned else _SHORT_LIVED),
            "--enable-native-access=ALL-UNNAMED",
            *(f"--add-opens=java.base/{package}=ALL-UNNAMED" for package in _OPENED_PACKAGES),
            *("-cp", os.pathsep.join([str(self.home / "plugins" / "*"), str(self._jars / "*")])),
        ]
        (self.home / "plugins").mkdir(parents=True, exist_ok=True)
        if plugin:
            self._install_plugin()
        super().__init__(f"bolt://127.0.0.1:{self.port}", ("neo4j", self._password()))

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *error):
        self.kill()

    def start(self):
        """Returns once the server takes queries."""
        self._configure()
        if not (self.home / "data" / "databases" / "system").exists():
            self._admin(*(["dbms"] if self._major > 4 else []), "set-initial-password", self.auth[1])
        main = "org.neo4j.server." + ("CommunityEntryPoint" if self._major <= 5 else "Neo4jCommunity")
        arguments = [f"--home-dir={self.home}", f"--config-dir={self.home / 'conf'}"]
        arguments += ["--console-mode"] if self._major > 4 else []
        log = self.home / "console.log"
        with log.open("wb") as output:
            self._process = subprocess.Popen(
                [*self._java, main, *arguments], stdin=subprocess.DEVNULL, stdout=output, stderr=subprocess.STDOUT
            )
        try:
            self._await_start(log)
        except BaseException:
            self.kill()
            raise

    def stop(self):
        """Shut down cleanly, which takes about ten seconds."""
        self._end(subprocess.Popen.terminate)

    def kill(self):
        """End at once, as a crash does. The next start recovers every committed transaction."""
        self._end(subprocess.Popen.kill)

    def restart(self):
        """Crash, and start again on the same port with the present `settings`."""
        self.kill()
        self.start()

    def import_csv(self, folder, *flags):
        """Replace the stopped server's database with a folder of neo4j-admin CSV files."""
        self._configure()
        files = [f"--{_role_of(path)}={path}" for path in sorted(Path(folder).resolve().glob("*.csv*"))]
        report = f"--report-file={self.home / 'import.report'}"
        self._admin("database", "import", "full", "neo4j", "--overwrite-destination", report, *flags, *files)

    def store_bytes(self):
        """The size of the database's files, without its transaction logs."""
        return sum(path.stat().st_size for path in (self.home / "data/databases/neo4j").rglob("*") if path.is_file())

    def configure_plugin(self, **settings):
        """Replace the plugin's settings, which it reads again within a second."""
        with replacing(self.home / "plugins" / "gramsim.conf", durable=False) as draft:
            draft.write_text("".join(f"{name}={value}\n" for name, value in settings.items()))

    def cpu_seconds(self):
        """The processor time that the server has used, on Linux."""
        fields = Path(f"/proc/{self._process.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    def _install_plugin(self):
        try:
            install(self.home / "plugins")
        except UsageError as error:
            if shutil.which("mvn") and shutil.which("javac"):
                raise
            raise Unavailable(str(error)) from None

    def _await_start(self, log):
        deadline = time.monotonic() + _START_SECONDS
        while b"Started." not in log.read_bytes():
            if self._process.poll() is not None or time.monotonic() > deadline:
                raise RuntimeError(f"Neo4j did not start:\n{log.read_text(errors='replace')[-3000:]}")
            time.sleep(0.2)

    def _end(self, signal):
        self.disconnect()
        if self._process:
            signal(self._process)
            self._process.wait()
            self._process = None

    def _password(self):
        """Made once for each home, so that a home can be started again later."""
        path = self.home / "password"
        if not path.exists():
            self.home.mkdir(parents=True, exist_ok=True)
            path.touch(mode=0o600)
            path.write_text(secrets.token_hex(12))
        return path.read_text()

    def _configure(self):
        address = f"127.0.0.1:{self.port}"
        settings = {
            "server.default_listen_address": "127.0.0.1",
            "server.bolt.enabled": "true",
            "server.bolt.listen_address": address,
            "server.bolt.advertised_address": address,
            "server.http.enabled": "false",
            "dbms.security.auth_enabled": "true",
            "db.tx_log.preallocate": "false",
        }
        if self._major > 4:  # a setting that the version does not know aborts its start
            settings |= {"dbms.usage_report.enabled": "false", "client.allow_telemetry": "false"}
        if self._major == 4 and "db.memory.transaction.max" in self.settings:
            settings["dbms.tx_state.memory_allocation"] = "ON_HEAP"  # off the heap, 4.4.42 crashes at that limit
        if self._major > 5:
            settings |= {"dbms.fleet_manager.enabled": "false", "server.fleet_discovery.enabled": "false"}
        if self._has_apoc:
            settings["dbms.security.procedures.unrestricted"] = "apoc.*"
            for jar in self._jars.glob("apoc-*.jar"):
                shutil.copy(jar, self.home / "plugins")
        (self.home / "conf").mkdir(exist_ok=True)
        names = _NAMES_IN_4 if self._major == 4 else {}
        lines = [f"{names.get(name, name)}={value}\n" for name, value in (settings | self.settings).items()]
        (self.home / "conf" / "neo4j.conf").write_text("".join(lines))

    def _admin(self, *arguments):
        environment = os.environ | {"NEO4J_HOME": str(self.home), "NEO4J_CONF": str(self.home / "conf")}
        _run([*self._java, "org.neo4j.cli.AdminTool", *arguments], "neo4j-admin", env=environment)


@cache
def find_java(release):
    """The path of a `java` of that release or later: from JAVA_HOME, the PATH or the usual JVM folders."""
    homes = [Path(os.environ["JAVA_HOME"])] if os.environ.get("JAVA_HOME") else []
    installed = [home for pattern in _JVM_FOLDERS for home in sorted(Path("/").glob(pattern[1:]))]
    places = [*(str(home / "bin") for home in homes), None, *(str(home / "bin") for home in installed)]
    for java in filter(None, (shutil.which("java", path=place) for place in places)):
        found = re.search(r'version "(\d+)', subprocess.run([java, "-version"], capture_output=True, text=True).stderr)
        if found and int(found[1]) >= release:
            return java
    raise Unavailable(f"Neo4j needs Java {release} or later; install it or set JAVA_HOME")


def fetch_jars(version, apoc=None):
    """The folder of a version's jars in the user's cache. Maven fetches them the first time."""
    name = f"{version}-apoc-{apoc}" if apoc else version
    folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "neo4j-jars" / name
    if (folder / "complete").exists():
        return folder / "lib"
    maven = shutil.which("mvn")
    if not maven:
        raise Unavailable(f"Maven (mvn) is needed once, to fetch the jars of Neo4j {version}")
    with tempfile.TemporaryDirectory() as scratch:
        pom = Path(scratch) / "pom.xml"
        pom.write_text(_pom(version, apoc))
        goal = ["dependency:copy-dependencies", "-DincludeScope=runtime", f"-DoutputDirectory={folder / 'lib'}"]
        _run([maven, "--batch-mode", "--quiet", "--file", str(pom), *goal], "Maven")
    (folder / "complete").touch()
    return folder / "lib"


def _pom(version, apoc):
    def artifact(group, name, release):
        return f"<groupId>{group}</groupId><artifactId>{name}</artifactId><version>{release}</version>"

    own, needed = artifact("gramsim", "test-server", "1"), [artifact("org.neo4j", "neo4j", version)]
    needed += [artifact("org.neo4j.procedure", name, apoc) for name in ("apoc-core", "apoc-common") if apoc]
    dependencies = "".join(f"<dependency>{one}</dependency>" for one in needed)
    return f"<project><modelVersion>4.0.0</modelVersion>{own}<dependencies>{dependencies}</dependencies></project>"


def _run(command, name, **options):
    done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True, **options)
    if done.returncode:
        raise RuntimeError(f"{name} failed:\n{(done.stdout + done.stderr)[-3000:]}")


def _role_of(path):
    with (gzip.open if path.suffix == ".gz" else open)(path, "rb") as file:
        return "relationships" if b":START_ID" in file.readline() else "nodes"
