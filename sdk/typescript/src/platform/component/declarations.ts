export const mayRedeclare: boolean = false;
