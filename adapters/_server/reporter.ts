import { ignore } from "../../internal/errors.ts";

/** Wraps a user's callback, so that reporting one fault cannot cause another. */
export function reporter<T>(callback: (news: T) => void = ignore): (news: T) => void {
  return (news) => void Promise.resolve(news).then(callback).catch(ignore);
}
