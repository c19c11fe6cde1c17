import process from "node:process";
import { deno } from "../../internal/deno.ts";
import { ignore } from "../../internal/errors.ts";
import type { Gateway } from "../../stack/mod.ts";
import { SystemError } from "../_linux/system_error.ts";
import { linkOnDescriptor } from "../_linux/tap_link.ts";
import { type Child, SIGNALS } from "./_child.ts";
import { Drain } from "./_drain.ts";
import { adoptSshConfiguration, useGatewayResolver } from "./_etc.ts";
import { exec, inheritedEnvironment } from "./_exec.ts";
import { CommandLink } from "./_link.ts";
import { Namespace } from "./_namespace.ts";
import {
  applySysctls,
  awaitIpv6Addresses,
  configureNetwork,
  createDevice,
  DEVICE_NAME,
  routeLoopback,
} from "./_network.ts";
import { type ResolvedRunOptions, resolveOptions } from "./_options.ts";
import { PrivateFiles } from "./_private_files.ts";
import { forwardSignals } from "./_signals.ts";
import { SocketTable } from "./_socket_table.ts";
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
  const resolved = resolveOptions(command, options);
  if (!deno) throw new Error("Running a command needs Deno, for its FFI");
  if (process.platform !== "linux") throw new Error("Running a command needs Linux");
  if (!(gateway instanceof Promise)) await awaitedGateway;

  const run = new Run();
  try {
    return await run.start(awaitedGateway, resolved);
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

  async start(
    awaitedGateway: Promise<Gateway>,
    options: ResolvedRunOptions,
  ): Promise<RunningCommand> {
    const env = { ...inheritedEnvironment(), ...options.env };
    const stdio = options.stdio.map((mode, fd) => {
      const { commandEnd, ownEnd } = openStdio(fd, mode);
      this.#afterSetUp.push(() => call("close", commandEnd));
      this.#pipes.push(ownEnd);
      return commandEnd;
    });
    const inside = new Namespace(stdio);
    const child = this.#child = inside.child;
    this.#afterSetUp.push(() => inside.close());
    await inside.mapIds();

    // The helper is starting meanwhile.
    const gateway = await awaitedGateway;
    const trust = await options.trust;
    const { drain, lease, helpersTap } = await this.#connect(inside, gateway, options);
    const files = await PrivateFiles.mount(inside, helpersTap);
    await useGatewayResolver(files, lease);
    await adoptSshConfiguration(files);
    if (trust !== undefined) await addTrust(files, env, trust);
    if (options.forwardSignals) this.#atEnd.push(forwardSignals(child, () => drain.giveUp()));
    await exec(inside, { ...options, env, stdio });

    const status = child.exited
      .then(async (exit) => ({ ...exit, isDelivered: await drain.deliver(options.lingerMs) }))
      .finally(() => this.#end());
    const [stdin, stdout, stderr] = this.#pipes;
    return {
      pid: child.pid,
      address: lease.address,
      stdin: stdin === undefined ? undefined : writableTo(stdin, status),
      stdout: stdout === undefined ? undefined : readableFrom(stdout),
      stderr: stderr === undefined ? undefined : readableFrom(stderr),
      status,
      kill: (signal = "SIGTERM") => child.kill(signalNumber(signal)),
      [Symbol.asyncDispose]: async () => {
        drain.giveUp();
        child.kill(SIGNALS.SIGKILL);
        await status;
      },
    };
  }

  /** Plugs the namespace into the gateway. Its addresses work once this resolves. */
  async #connect(inside: Namespace, gateway: Gateway, { mac, clock }: ResolvedRunOptions) {
    const { pid } = inside.child;
    const link = new CommandLink(gateway.address);
    this.#atEnd.push(gateway.attach(link));
    const lease = await link.requestLease(mac);
    const sockets = new SocketTable(pid);
    this.#atEnd.push(() => sockets.close());

    const helpersTap = await createDevice(inside);
    const tap = await inside.takeDescriptor(helpersTap);
    link.handOver(linkOnDescriptor(tap, { name: DEVICE_NAME, offload: true }));
    if (await routeLoopback(inside)) link.translateForLoopback(lease.address, sockets);
    const hasIpv6 = gateway.ipv6Address !== undefined;
    await applySysctls(inside, hasIpv6);
    await configureNetwork(inside, mac, lease);
    const addresses = [lease.address, ...hasIpv6 ? await awaitIpv6Addresses(pid) : []];
    return {
      drain: new Drain({ gateway, addresses, sockets, link, tap }, clock),
      lease,
      helpersTap,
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
