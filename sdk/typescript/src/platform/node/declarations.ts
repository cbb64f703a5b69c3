/** A web framework may load a module again after an edit. The build has already refused real duplicates. */
export const mayRedeclare: boolean = true;
