// Runs before MLflow's own script, in the page that `noa-opf --ui` serves.
// MLflow forgets a saved view at a reload or at Back, and no link or tag can prevent it: what lasts is in the
// browser's storage. So a link to one of our views is copied there, as "Override saved view" would copy it.
(() => {
  const { tag, section, mostRuns } = SETTINGS;

  function savedView(experiment, key) {
    const request = new XMLHttpRequest();
    request.open("GET", `ajax-api/2.0/mlflow/experiments/get?experiment_id=${experiment}`, false);
    request.send(); // synchronous, as MLflow reads the storage when it starts
    const saved = JSON.parse(request.responseText).experiment.tags.find((entry) => entry.key === tag + key);
    const view = JSON.parse(JSON.parse(saved.value).state);
    return view.compareRunSections.some((entry) => entry.uuid === section) ? view : null;
  }

  // The columns and charts that the user has added stay.
  function remember(experiment, view) {
    const key = `MLflowLocalStorage-1.1-ExperimentPage-["${experiment}"]-ReactComponentState`;
    const own = JSON.parse(localStorage.getItem(key) ?? "{}");
    const both = (name, identify, keeps = () => true) => {
      const ours = new Set(view[name].map(identify));
      return [...view[name], ...(own[name] ?? []).filter((entry) => !ours.has(identify(entry)) && keeps(entry))];
    };
    const merged = {
      selectedColumns: both("selectedColumns", String, (column) => !column.startsWith("attributes.")),
      compareRunSections: both("compareRunSections", (entry) => entry.uuid),
      compareRunCharts: both("compareRunCharts", (entry) => entry.uuid),
    };
    localStorage.setItem(key, JSON.stringify({ ...own, ...view, ...merged }));
  }

  function adoptLink() {
    const [, path, experiment, query] = location.hash.match(/^(#\/experiments\/(\d+)\/runs)\?(.*)/) ?? [];
    const options = new URLSearchParams(query);
    if (!options.has("viewStateShareKey")) return false;
    try {
      const view = savedView(experiment, options.get("viewStateShareKey"));
      if (!view) return false;
      remember(experiment, view);
      options.delete("viewStateShareKey");
      options.set("searchFilter", view.searchFilter);
      history.replaceState(history.state, "", `${path}?${options}`);
      return true;
    } catch {
      return false; // a view of the user's own, or one that is gone: MLflow deals with it
    }
  }

  adoptLink();
  addEventListener("hashchange", () => adoptLink() && location.reload()); // a link pasted into an open page

  // Or a run's page, whose link names no mode, opens in the mode for GenAI.
  localStorage["mlflow.workflowType_v1"] ??= JSON.stringify("machine_learning");
  // Or a chat panel opens by itself, over the last columns.
  localStorage["mlflow.assistant.fab.autoOpenedOnFirstLoad_v1"] ??= "true";

  // The list beside the charts starts too narrow for a run's name. Once it is dragged, this no longer applies.
  const style = document.head.appendChild(document.createElement("style"));
  style.textContent = '.react-resizable[style*="0 0 295px"] { flex-basis: 410px !important; }';

  // The table asks for 100 runs at a time, and the charts draw only those that it has.
  const plainFetch = window.fetch;
  window.fetch = (address, options) => {
    if (String(address).endsWith("/mlflow/runs/search") && typeof options?.body === "string") {
      const search = JSON.parse(options.body);
      if (search.max_results === 100) options = { ...options, body: JSON.stringify({ ...search, max_results: mostRuns }) };
    }
    return plainFetch(address, options);
  };
})();
