// The type that the project file gives to authors.settings.
export interface Settings {
  theme: { dark: boolean };
}
