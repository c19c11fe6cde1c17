// The command shares this process's group, so that the terminal and pipelines treat it as they would
// without guestwire. A signal to the group, such as Ctrl-C, thus reaches it already, and only one
// to this process alone must be passed on.

import process from "node:process";
import { deno, type ForeignFunction } from "../../internal/deno.ts";
import { ignore } from "../../internal/errors.ts";
import { loadSymbols } from "../_linux/libc.ts";
import { type Child, RECORD_SIZE, SIGNALS, spawn } from "./_child.ts";
import { ENDING, FORWARDED, GroupSignals, type Helper, resumeScript } from "../_run/job_control.ts";
import { call, openPipe, readText, tryCall } from "./_system.ts";

const SIG_DFL = 0, SIG_IGN = 1n;
const LOOK_MS = 100;
/** Has `loadSymbols` give an address, and not a function. */
const POINTER_TO_SYMBOL = { type: "pointer" } as unknown as ForeignFunction;

/**
 * Passes signals to `child` until the result is called. One that asks for an end after `child` has
 * exited calls `onLateEnd`.
 */
export function forwardSignals(child: Child, onLateEnd: () => void): () => void {
  const group = new GroupSignals(() => startHelper(["cat"], "blocksSignals"), readText);
  const stops = FORWARDED.map((name) => {
    const listener = () => {
      const wasToGroup = group.take(name);
      const sharesGroup = tryCall("getpgid", child.pid) === call("getpgid", 0);
      if (!(wasToGroup && sharesGroup)) child.kill(SIGNALS[name]);
      if (child.hasExited && ENDING.includes(name)) onLateEnd();
    };
    return name === "SIGUSR1" ? listenBehindDeno(name, listener) : listen(name, listener);
  });
  // The shell sees only this process, so it stops when the command does, and not before.
  child.onStop = (signal) => {
    // The listener for SIGTSTP may not have run yet, and the SIGCONT to come would wipe the record.
    group.update();
    const resumer = startHelper(["sh", "-c", resumeScript(child.pid)], "leadsSession");
    raiseUnhandled(signal);
    resumer?.end();
  };
  return () => {
    for (const stop of stops) stop();
    group.close();
  };
}

/** Starts a program whose input ends if this process is killed. The run can do without it. */
function startHelper(argv: string[], mode: "blocksSignals" | "leadsSession"): Helper | undefined {
  const pipe = openPipe();
  const closePipe = () => pipe.forEach((fd) => call("close", fd));
  const descriptors = [0, 1, 2].map((fd): [number, number] => [pipe[0], fd]);
  try {
    const pid = spawn(argv, {
      env: [`PATH=${process.env.PATH ?? "/bin"}:/usr/bin:/bin`],
      descriptors,
      [mode]: true,
    });
    return {
      pid,
      end() {
        tryCall("kill", mode === "leadsSession" ? -pid : pid, SIGNALS.SIGKILL);
        tryCall("waitpid", pid, 0, 0);
        closePipe();
      },
    };
  } catch {
    closePipe();
  }
}

function listen(name: string, listener: () => void): () => void {
  process.on(name, listener);
  return () => process.off(name, listener);
}

/**
 * On SIGUSR1 Deno opens a debugger on the host's loopback, even if there is a listener, so it must
 * not see the signal. The handler is libc's `sigignore` instead, whose effect a timer looks for.
 */
function listenBehindDeno(name: string, listener: () => void): () => void {
  const signal = SIGNALS[name];
  const { sigignore } = loadSymbols<{ sigignore: unknown }>({ sigignore: POINTER_TO_SYMBOL });
  const arm = () => tryCall("signal", signal, Number(deno!.UnsafePointer.value(sigignore)));
  // Deno installs its handler only once, so after this it will not replace ours.
  const stopListening = listen(name, ignore);
  const denos = actionOf(signal);
  arm();
  const timer = setInterval(() => {
    const [handler] = new BigUint64Array(actionOf(signal).buffer);
    if (handler !== SIG_IGN) return;
    arm();
    listener();
  }, LOOK_MS);
  return () => {
    clearInterval(timer);
    call("sigaction", signal, denos, 0);
    stopListening();
  };
}

function actionOf(signal: number): Uint8Array {
  const action = new Uint8Array(RECORD_SIZE);
  call("sigaction", signal, 0, action);
  return action;
}

/** Lets a signal do to this process what it would if nothing listened for it. */
function raiseUnhandled(signal: number): void {
  const action = actionOf(signal);
  tryCall("signal", signal, SIG_DFL);
  call("raise", signal);
  // SIGSTOP has no action to put back.
  tryCall("sigaction", signal, action, 0);
}
