// The values of `--allow`, `--only` and `--deny`.

import { readEntry } from "../internal/destination_list.ts";
import { messageOf } from "../internal/errors.ts";
import { readTextFile } from "./_files.ts";
import { list, listOrNone, type Reader } from "./_values.ts";

/** Destinations and `@FILE`s between commas, for the policy's list called `listName`. */
export function destinations(listName: string, split = list): Reader<string[]> {
  const entry = (text: string) => readEntry(listName, text).text;
  const item = (text: string) => text[0] === "@" ? readList(text.slice(1), entry) : [entry(text)];
  return (text) => split(item)(text).flat();
}

/** Each line is read as the flag's value is, up to any `#`. A file with no entries is no mistake. */
function readList(path: string, entry: Reader<string>): string[] {
  let text: string;
  try {
    text = readTextFile(path);
  } catch (error) {
    throw new Error(`Cannot read the list "${path}": ${messageOf(error)}`);
  }
  return text.split(/\r\n?|\n/).flatMap((line, index) => {
    try {
      return listOrNone(entry)(line.split("#")[0]);
    } catch (error) {
      const advice = line.includes("\ufffd") ? ". Save the file as UTF-8" : "";
      throw new Error(`${path}, line ${index + 1}: ${messageOf(error)}${advice}`);
    }
  });
}
