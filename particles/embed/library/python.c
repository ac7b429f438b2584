/* Starts the Python that built this library, and has it hand over the function that answers requests.
 *
 * Only functions of Python's stable ABI are used, found by name, so no Python headers are needed. Python is
 * never finalised: NumPy cannot be loaded twice, and a solver may start a second run.
 * linking.py defines PYTHON_LIBRARY, PYTHON_PROGRAM and PYTHON_SETUP.
 */
#include <dlfcn.h>
#include <locale.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* What Python and the libraries that it loads would otherwise change for good. */
struct habits {
  struct sigaction handlers[NSIG];
  char *locale;
};

static void note_habits(struct habits *habits) {
  for (int number = 1; number < NSIG; ++number) sigaction(number, NULL, &habits->handlers[number]);
  habits->locale = strdup(setlocale(LC_CTYPE, NULL));
}

static void restore_habits(struct habits *habits) {
  for (int number = 1; number < NSIG; ++number) sigaction(number, &habits->handlers[number], NULL);
  setlocale(LC_CTYPE, habits->locale);
  free(habits->locale);
}

/* Sets `answer`, or else `message`. */
static void start_python(handler *answer, char *message) {
  /* A solver that is driven from Python has one already. Ours is global, for extension modules to find. */
  void *python = dlsym(RTLD_DEFAULT, "Py_IsInitialized") ? dlopen(NULL, RTLD_NOW)
                                                         : dlopen(PYTHON_LIBRARY, RTLD_NOW | RTLD_GLOBAL);
  if (!python) {
    snprintf(message, MESSAGE_SIZE, "cannot load Python (%s); link again with `particles link`", dlerror());
    return;
  }
  int (*is_running)(void) = dlsym(python, "Py_IsInitialized");
  if (!is_running()) {
    wchar_t *(*decode)(const char *, size_t *) = dlsym(python, "Py_DecodeLocale");
    void (*set_program)(const wchar_t *) = dlsym(python, "Py_SetProgramName");
    void (*initialise)(int with_signals) = dlsym(python, "Py_InitializeEx");
    void *(*release_lock)(void) = dlsym(python, "PyEval_SaveThread");
    int *utf8_mode = dlsym(python, "Py_UTF8Mode"); /* since the solver gets its locale back, which is often ASCII */
    if (utf8_mode) *utf8_mode = 1;
    setlocale(LC_CTYPE, "");
    set_program(decode(PYTHON_PROGRAM, NULL)); /* from which Python finds its virtual environment */
    initialise(0);
    release_lock();
  }
  int (*take_lock)(void) = dlsym(python, "PyGILState_Ensure");
  void (*return_lock)(int) = dlsym(python, "PyGILState_Release");
  int (*run)(const char *) = dlsym(python, "PyRun_SimpleString");
  char script[sizeof PYTHON_SETUP + 128];
  snprintf(script, sizeof script, "exec(%s, {'answer': %p, 'message': %p})", PYTHON_SETUP, (void *)answer,
           (void *)message);
  snprintf(message, MESSAGE_SIZE, "%s cannot be embedded", PYTHON_PROGRAM);
  const int lock = take_lock();
  run(script);
  return_lock(lock);
}
