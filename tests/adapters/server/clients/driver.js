// Uses the server at argv[2] through the JavaScript driver, and prints what it saw as JSON.
const neo4j = require("neo4j-driver");

async function main() {
  const [uri, user, password, endless] = process.argv.slice(2);
  const driver = neo4j.driver(uri, neo4j.auth.basic(user, password), { telemetryDisabled: true });
  const first = async (text, params) => (await driver.executeQuery(text, params)).records[0];
  const codeOf = (work) => work.then(() => "ok", (error) => error.code);
  const seen = {};

  const path = (await first("MATCH p = (:Person {name: 'Ada'})-[:LIVES_IN]->() RETURN p")).get("p");
  const [{ start, relationship, end }] = path.segments;
  seen.path = [start.properties.name, relationship.type, end.labels, relationship.endNodeElementId === end.elementId];

  const moment = new neo4j.types.DateTime(2050, 7, 1, 12, 0, 0, 1, 7200, "Europe/Paris");
  const text = "RETURN $moment + duration('P1D'), 9007199254740993, point({x: 1, y: 2}).y, [1.5, null, 'é']";
  seen.values = [...(await first(text, { moment })).values()].map(String);

  const session = driver.session({ fetchSize: 70 });
  const numbers = await session.executeRead((tx) => tx.run("UNWIND range(1, 3000) AS i RETURN i * i AS square"));
  seen.sum = numbers.records.reduce((sum, record) => sum + record.get("square").toNumber(), 0);
  seen.notifications = (await session.run("MATCH (n:Nobody) RETURN n")).summary.notifications.map((each) => each.code);
  seen.syntax = await codeOf(session.run("RETURN 1 +"));
  seen.timeout = await codeOf(session.run(endless, {}, { timeout: 100 }));
  seen.write = await codeOf(session.executeWrite((tx) => tx.run("CREATE (:Written)")));
  await session.close();
  await driver.close();
  console.log(JSON.stringify(seen));
}

main().catch((error) => {
  console.error(error);
  process.exit(1);
});
