import process from "node:process";
import { ignore } from "../../internal/errors.ts";
import { formatIpv4Address } from "../../ipv4/mod.ts";
import type { Gateway } from "../../stack/mod.ts";
import { SystemError } from "../_linux/system_error.ts";
import { linkOnDescriptor } from "../_linux/tap_link.ts";
import { type Child, SIGNALS } from "./_child.ts";
import { inheritedEnvironment } from "./_environment.ts";
import { exec } from "./_exec.ts";
import { mountPrivateFolder, useGatewayResolver } from "./_files.ts";
import { LastWords } from "./_last_words.ts";
import { LeasingLink } from "./_lease.ts";
import { Namespace } from "./_namespace.ts";
import { configureNetwork, createDevice, DEVICE_NAME } from "./_network.ts";
import { resolveSettings, type Settings } from "./_settings.ts";
import { forwardSignals } from "./_signals.ts";
import { openStdio, readableFrom, writableTo } from "./_stdio.ts";
import { call } from "./_system.ts";
import { addTrust } from "./_trust.ts";
import type { RunningCommand, RunOptions } from "./types.ts";

/**
 * Starts a program, given with its arguments, as a guest of `gateway`. Resolves once it runs.
 * Rejects with a {@linkcode CommandError} if it cannot be found or executed. Given the promise of a
 * gateway, it makes the namespace meanwhile.
 */
export async function runCommand(
  gateway: Gateway | Promise<Gateway>,
  command: readonly string[],
  options: RunOptions = {},
): Promise<RunningCommand> {
  const awaitedGateway = Promise.resolve(gateway).then(checkGateway);
  awaitedGateway.catch(ignore);
  const settings = resolveSettings(command, options);
  if (!("Deno" in globalThis)) throw new Error("Running a command needs Deno, for its FFI");
  if (process.platform !== "linux") throw new Error("Running a command needs Linux");
  if (!(gateway instanceof Promise)) await awaitedGateway;

  const run = new Run();
  try {
    return await run.start(awaitedGateway, settings);
  } catch (error) {
    await run.abandon();
    if (!(error instanceof SystemError)) throw error;
    throw new Error(`Cannot set up the command's namespace: ${error.message}`, { cause: error });
  } finally {
    run.releaseSetUp();
  }
}

/** What one command holds, from before it starts until its last data has left. */
class Run {
  /** Run once the command has started, or has failed to. */
  readonly #afterSetUp: (() => void)[] = [];
  /** Run once it is all over. */
  readonly #atEnd: (() => void)[] = [];
  /** This process's ends of pipes, until streams own them. */
  #pipes: (number | undefined)[] = [];
  #child: Child | undefined;

  async start(awaitedGateway: Promise<Gateway>, settings: Settings): Promise<RunningCommand> {
    const env = { ...inheritedEnvironment(), ...settings.env };
    const stdio = settings.stdio.map((mode, fd) => {
      const { childs, own } = openStdio(fd, mode);
      this.#afterSetUp.push(() => call("close", childs));
      this.#pipes.push(own);
      return childs;
    });
    const inside = new Namespace(stdio);
    const child = this.#child = inside.child;
    this.#afterSetUp.push(() => inside.close());
    await inside.mapIds();

    // The helper is starting meanwhile.
    const gateway = await awaitedGateway;
    const trust = await settings.trust;
    const link = new LeasingLink();
    this.#atEnd.push(gateway.attach(link));
    const lease = await link.requestLease(settings.mac);
    const address = formatIpv4Address(lease.address);

    const helpersTap = await createDevice(inside);
    const tap = await inside.takeDescriptor(helpersTap);
    link.handOver(linkOnDescriptor(tap, { name: DEVICE_NAME, offload: true }));
    const lastWords = new LastWords({ pid: child.pid, gateway, address, link, tap });
    this.#atEnd.push(() => lastWords.close());
    await configureNetwork(inside, lease);
    await mountPrivateFolder(inside, helpersTap);
    await useGatewayResolver(inside, lease);
    if (trust !== undefined) await addTrust(inside, env, trust);
    if (settings.forwardSignals) {
      this.#atEnd.push(forwardSignals(child, () => lastWords.giveUp()));
    }
    await exec(inside, { ...settings, env, stdio });

    const status = child.exited
      .then(async (exit) => ({ ...exit, isDelivered: await lastWords.deliver(settings.lingerMs) }))
      .finally(() => this.#end());
    const [stdin, stdout, stderr] = this.#pipes;
    return {
      pid: child.pid,
      address,
      stdin: stdin === undefined ? undefined : writableTo(stdin, status),
      stdout: stdout === undefined ? undefined : readableFrom(stdout),
      stderr: stderr === undefined ? undefined : readableFrom(stderr),
      status,
      kill: (signal = "SIGTERM") => child.kill(signalNumber(signal)),
      [Symbol.asyncDispose]: async () => {
        lastWords.giveUp();
        child.kill(SIGNALS.SIGKILL);
        await status;
      },
    };
  }

  releaseSetUp(): void {
    for (const release of this.#afterSetUp) release();
  }

  /** Undoes a start that failed. */
  async abandon(): Promise<void> {
    for (const fd of this.#pipes) if (fd !== undefined) call("close", fd);
    this.#child?.kill(SIGNALS.SIGKILL);
    await this.#child?.exited;
    this.#end();
  }

  #end(): void {
    for (const release of this.#atEnd) release();
  }
}

function signalNumber(name: string): number {
  if (Object.hasOwn(SIGNALS, name)) return SIGNALS[name];
  throw new TypeError(`signal must be a name such as "SIGTERM": got ${name}`);
}

function checkGateway(gateway: Gateway): Gateway {
  if (typeof gateway?.attach === "function") return gateway;
  throw new TypeError("gateway must be a Gateway");
}
