from spinhold.threads import limit_library_threads

limit_library_threads()  # before anything imports NumPy, as both commands do
