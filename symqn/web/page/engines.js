// Two ways to reach Python's `answer`: the local server, and Pyodide in a Web Worker.
// `ask` resolves to the reply, or to null once `stop` has been called.

export class Server {
  async ask(request, report) {
    const control = (this.control = new AbortController());
    try {
      const headers = { "Content-Type": "application/json" };
      const response = await fetch("answer", { method: "POST", headers, body: request, signal: control.signal });
      if (!response.ok) return { error: `The server refused: ${response.statusText}.` };
      const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
      let rest = "";
      let reply;
      for (let chunk; !(chunk = await reader.read()).done; ) {
        const lines = (rest + chunk.value).split("\n");
        rest = lines.pop();
        for (const line of lines.filter(Boolean)) {
          reply = JSON.parse(line);
          if (reply.progress) report(reply);
        }
      }
      if (reply && !reply.progress) return reply;
    } catch {
      if (control.signal.aborted) return null;
    }
    return { error: "The server does not answer. Is `symqn web` still running?" };
  }

  stop() {
    this.control.abort();
  }
}

/** The lanes share two workers. One that is stopped starts anew slowly, and the other takes over. */
export class Pyodide {
  static idle = [];
  static queue = [];
  static workers = 0;
  static isLoading = false;

  constructor(settings) {
    this.settings = settings;
  }

  ask(request, report) {
    return new Promise((resolve) => {
      Object.assign(this, { request, report, resolve });
      Pyodide.queue.push(this);
      this.load();
      if (Pyodide.idle.length) Pyodide.release(Pyodide.idle.pop());
    });
  }

  static release(worker) {
    if (Pyodide.queue.length) Pyodide.queue.shift().run(worker);
    else Pyodide.idle.push(worker);
  }

  load() {
    if (Pyodide.isLoading || Pyodide.workers === 2) return;
    Pyodide.isLoading = true;
    const worker = new Worker("worker.js", { type: "module" });
    const fail = (cause) => {
      Pyodide.isLoading = false;
      worker.terminate();
      if (Pyodide.workers) return; // the one that runs will do
      for (const engine of [...Pyodide.queue]) engine.stop({ error: `Python could not start in this browser: ${cause}`, field: "model" });
    };
    worker.onerror = (event) => fail(event.message ?? "its files did not load");
    worker.onmessage = ({ data }) => {
      const reply = JSON.parse(data);
      if (reply.fatal) return fail(reply.fatal);
      if (!reply.ready) return Pyodide.queue.forEach((engine) => engine.report(reply));
      Pyodide.isLoading = false;
      Pyodide.workers += 1;
      Pyodide.release(worker);
      this.load();
    };
    worker.postMessage(this.settings.wheel);
  }

  run(worker) {
    const { seconds } = this.settings;
    const error = `It took more than ${seconds} seconds. Make the model smaller, or use symqn on your own computer.`;
    this.timer = setTimeout(() => this.stop({ error }), 1000 * seconds);
    this.worker = worker;
    this.report({ progress: "Working", begun: true });
    worker.onmessage = ({ data }) => {
      const reply = JSON.parse(data);
      if (reply.fatal) return this.stop({ error: `Python stopped: ${reply.fatal}` });
      if (reply.progress) return this.report(reply);
      this.worker = null;
      this.stop(reply);
      Pyodide.release(worker);
    };
    worker.postMessage(this.request);
  }

  stop(reply = null) {
    clearTimeout(this.timer);
    Pyodide.queue = Pyodide.queue.filter((engine) => engine !== this);
    if (this.worker) {
      this.worker.terminate();
      Pyodide.workers -= 1;
      this.load();
    }
    this.worker = null;
    this.resolve(reply);
  }
}

/** Runs one job at a time. A newer job of the same name replaces one that waits. */
export class Lane {
  waiting = new Map();
  running = null;

  /** Work that is no longer wanted may go on for `patience` ms, since a new engine starts slowly. */
  constructor(engine, patience) {
    Object.assign(this, { engine, patience });
  }

  add(name, request, done) {
    this.waiting.set(name, { name, request, done });
    this.next();
  }

  async next() {
    if (this.running || !this.waiting.size) return;
    const [job] = this.waiting.values();
    this.waiting.delete(job.name);
    this.running = Object.assign(job, { since: performance.now() });
    const reply = await this.engine.ask(job.request, (report) => {
      if (report.begun) job.since = performance.now();
      job.report = report;
    });
    this.running = null;
    this.next();
    job.done(reply);
  }

  dropIfOutdated(isWanted) {
    const job = this.running;
    if (!job || isWanted(job)) return;
    if (performance.now() - job.since > this.patience) this.engine.stop();
  }

  stop() {
    for (const job of this.waiting.values()) job.done(null);
    this.waiting.clear();
    if (this.running) this.engine.stop();
  }
}
