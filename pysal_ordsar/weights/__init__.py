"""The user's weights: conversion, row alignment and builders."""
