/** Listens on a free port of loopback, and prints the line that the benchmark waits for. */
export function announce(server) {
  server.listen(0, "127.0.0.1", () => {
    console.log(JSON.stringify({ msg: "listening", url: `http://127.0.0.1:${server.address().port}` }));
  });
}
