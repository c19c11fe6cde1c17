import { ignore } from "../../internal/errors.ts";

/** Wraps a user's `onError`, so that reporting a fault cannot cause another. */
export function reporter(onError: (error: unknown) => void = ignore): (error: unknown) => void {
  return (error) => void Promise.resolve(error).then(onError).catch(ignore);
}
