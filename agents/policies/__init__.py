"""Whatever can choose actions: functions, modules, other libraries' models and trained policies."""
