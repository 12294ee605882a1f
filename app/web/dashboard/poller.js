// Runs a task again and again, never twice at once.

export class Poller {
  #task;
  #intervalMs;
  #timer;
  #queue = Promise.resolve();
  #stopped = false;

  constructor(task, intervalMs) {
    this.#task = task;
    this.#intervalMs = intervalMs;
  }

  /** Run as soon as the run in hand has ended, and count the interval from there. */
  now() {
    this.#queue = this.#queue.then(() => this.#run()).catch(reportError);
    return this.#queue;
  }

  stop() {
    this.#stopped = true;
    clearTimeout(this.#timer);
  }

  async #run() {
    clearTimeout(this.#timer);
    if (this.#stopped) return;
    try {
      await this.#task();
    } finally {
      if (!this.#stopped) this.#timer = setTimeout(() => this.now(), this.#intervalMs);
    }
  }
}
