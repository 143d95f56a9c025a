// The type of `query.explain`. A subclass of `RecordQuery` may have a method of that name already, which has to go on
// compiling whatever it takes and gives, and without `override`.

export type ExplainArguments = [options?: { analyze?: boolean | undefined }];

/** The compiler ignores the type parameters of overloads when it compares them. */
interface Overloaded {
  /**
   * The server's plan, as text, for the statement that `run` sends. With `analyze` the server runs that statement, and
   * the plan has its times.
   */
  explain<Arguments extends ExplainArguments, Plan = Promise<string>>(...args: Arguments): NoInfer<Plan>;
  explain<Arguments extends ExplainArguments, Plan = Promise<string>>(...args: Arguments): NoInfer<Plan>;
}

/** `noImplicitOverride` passes over a member that has an abstract declaration among others. */
declare abstract class Abstract {
  abstract explain<Arguments extends ExplainArguments, Plan = Promise<string>>(...args: Arguments): NoInfer<Plan>;
  abstract explain<Arguments extends ExplainArguments, Plan = Promise<string>>(...args: Arguments): NoInfer<Plan>;
}

export type Explaining = Overloaded & Abstract;
