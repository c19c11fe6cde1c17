/** A test for `password` whose timing gives nothing away. There is none without a password. */
export function passwordTest(password?: string): ((given: string) => boolean) | undefined {
  if (password === undefined) return;
  if (typeof password !== "string" || !password) {
    throw new TypeError("password must be a string that is not empty");
  }
  return (given) => {
    // The work depends only on the length of the guess.
    let difference = given.length ^ password.length;
    for (let index = 0; index < given.length; index++) {
      difference |= given.charCodeAt(index) ^ password.charCodeAt(index % password.length);
    }
    return difference === 0;
  };
}
